import { z } from 'zod';
import { Count, Name } from '../primitives';
import { operation } from './operation';

export const ERASURE_OPERATIONS = {
  EraseSession: operation({
    summary: 'Erase a session: cancel its runs, and remove its content everywhere.',
    method: 'DELETE',
    path: '/v1/sessions/{session_id}',
    scope: 'write',
    input: { session_id: z.string() },
    output: z.object({ id: z.string(), erased: z.boolean() }),
  }),
  EraseUser: operation({
    scope: 'admin',
    summary: "Erase all of a user's sessions, memories and files, and revoke the user's tokens.",
    method: 'DELETE',
    path: '/v1/users/{user_id}',
    input: { user_id: Name },
    output: z.object({ id: z.string(), sessions: Count, memories: Count, files: Count }),
  }),
};
