import { type TSchema, Type } from 'typebox';
import { nullable, words } from './shapes.js';

const texts = (description: string): TSchema => Type.Array(Type.String(), { description });
const flag = (description: string): TSchema => Type.Boolean({ description });

const record = {
  flags: Type.Integer(),
  tag: Type.String(),
  value: Type.String(),
  text: words('As a line of a zone file.'),
};

const policy = (description: string): TSchema =>
  Type.Object(
    {
      restricted: flag('With false, any CA may issue.'),
      allowed: Type.Array(
        Type.Object({
          caa_domain: Type.String(),
          cas: texts('Its CAs, if the index has met them.'),
          conditions: texts('In words.'),
        }),
      ),
    },
    { description },
  );

const suggestion = Type.Object({
  seen: Type.Array(
    Type.Object({
      name: Type.String(),
      caa_domains: texts('Empty if none is known, and it then gets no record.'),
      certificates: Type.Integer({ description: 'Unexpired, for the domain and the names below it.' }),
      wildcard_certificates: Type.Integer(),
      refused_certificates: Type.Unsafe({
        type: ['integer', 'null'],
        description: "How many today's records would refuse. Null if that cannot be told.",
      }),
    }),
    { description: 'A CA seen in the logs is not thereby one that you chose.' },
  ),
  records: Type.Array(
    Type.Object({
      ...record,
      cas: texts('The CAs that it is for.'),
      refused_now: flag("Today's records refuse this CA. Publish the record only if you chose it."),
    }),
  ),
  dropped: texts('CAA domains that are allowed now, but were not seen and so are left out.'),
  truncated: flag('There are over 20,000 certificates, and the newest were not counted.'),
  coverage: words('How much the index covers, in words.'),
});

export const CaaReport = Type.Object(
  {
    domain: words('In Punycode.'),
    found_at: nullable('The domain, or the one above it, that has the records. Null if there are none.'),
    records: Type.Array(Type.Object(record)),
    ordinary: policy('Who may issue for names that are not wildcards.'),
    wildcard: policy('Who may issue wildcards.'),
    mistakes: Type.Array(Type.Object({ record: Type.String(), problem: Type.String() })),
    suggestion: Type.Union([suggestion, Type.Null()]),
  },
  { description: 'The same as `certwright caa --json`. Its texts come from DNS and may be hostile.' },
);

export const KnownCas = Type.Array(Type.Object({ name: Type.String(), caa_domains: Type.Array(Type.String()) }), {
  description: 'All of them, by name. Empty until CCADB is loaded.',
});
