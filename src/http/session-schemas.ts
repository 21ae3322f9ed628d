import { type Static, Type } from 'typebox';
import { oneOf, strictBody, words } from './shapes.js';

export const Session = Type.Object(
  {
    account: Type.Union([
      Type.Object({
        id: Type.String(),
        name: Type.String(),
        administrator: Type.Boolean({ description: 'It may list and make accounts.' }),
      }),
      Type.Null({ description: 'Nobody is signed in.' }),
    ]),
    sandbox: Type.Boolean({ description: 'The server runs the sandbox.' }),
    sign_in: oneOf(
      ['password', 'first_run', 'open'] as const,
      '`first_run` until the administrator has a password. `open` in a sandbox on your own machine, which needs none.',
    ),
  },
  { $id: 'Session' },
);
export type SessionJson = Static<typeof Session>;

export const SignInBody = strictBody({
  name: Type.Optional(words("The account's name. Leave both fields out where sign-in is `open`.")),
  password: Type.Optional(Type.String()),
});

export const FirstRunBody = strictBody({
  token: words('What follows the `#` in the link that `certwright serve` printed.'),
  password: words("The administrator's password, of 12 to 256 characters."),
});
