const USER_PREFIX = 'user:';

export function actorOfUser(userId: string): string {
  return USER_PREFIX + userId;
}

/** The user whose token caused an event, if one did. */
export function userOfActor(actor: string | undefined): string | undefined {
  return actor?.startsWith(USER_PREFIX) ? actor.slice(USER_PREFIX.length) : undefined;
}

export function isByUser({ actor }: { actor?: string }): boolean {
  return userOfActor(actor) !== undefined;
}
