import type { Caller } from '@runnel/access';
import { citationsOf, JsonObject, type Part } from '@runnel/contracts';
import { Page } from '../bridge/page';

/** A page on one major version of the AI SDK. */
export class UiPage extends Page {
  /** Version 5 knows no approvals, and so no denied call. */
  readonly showsDenials: boolean;
  /** Only version 7 can take a step back. */
  readonly resetsSteps: boolean;

  constructor(caller: Caller, version: number) {
    super(caller, version >= 6);
    this.showsDenials = version >= 6;
    this.resetsSteps = version >= 7;
  }
}

/** The sources of a message, as chunks and parts alike. */
export function sourcesOf(messageId: string, content: readonly Part[]): JsonObject[] {
  return (citationsOf(content).citations ?? []).flatMap(({ url, title }, at) =>
    url ? { type: 'source-url', sourceId: `${messageId}_${at}`, url, title } : [],
  );
}
