// The authorization server of the fakes that have one. Its user consents at once.
import { hash, randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import type { FakeAnswer, FakeRequest } from './service.js';

export const APPLICATION = { clientId: 'the-client', clientSecret: 'the-client-secret' };

export class FakeConsent {
  private readonly codes = new Map<string, FakeRequest['query']>();

  authorize({ query }: FakeRequest): FakeAnswer {
    expect(query).toMatchObject({ response_type: 'code', client_id: APPLICATION.clientId, state: expect.any(String) });
    const code = randomUUID();
    this.codes.set(code, query);
    return {
      status: 302,
      headers: { location: `${query.redirect_uri}?${new URLSearchParams({ code, state: query.state! })}` },
    };
  }

  /** The token request's form, and what was asked for when its code was given. */
  redeem({ method, body }: FakeRequest) {
    const form = Object.fromEntries(new URLSearchParams(body));
    expect([method, form.client_id, form.client_secret]).toEqual([
      'POST',
      APPLICATION.clientId,
      APPLICATION.clientSecret,
    ]);
    const asked = this.codes.get(form.code!);
    this.codes.delete(form.code!);
    if (asked) expect(form).toMatchObject({ grant_type: 'authorization_code', redirect_uri: asked.redirect_uri });
    if (asked?.code_challenge) expect(hash('sha256', form.code_verifier!, 'base64url')).toBe(asked.code_challenge);
    return { form, asked };
  }
}
