import type { VNode } from 'preact';
import { Badge, Button, Card, Empty, Page, type PageProps, Tabs, useSession } from '../../ui/index.js';
import { Accounts } from './accounts.js';
import { AuditTrail } from './audit-trail.js';
import { Keys } from './keys.js';
import { Password } from './password.js';

const SECTIONS = [
  { name: 'keys', label: 'API keys', Content: Keys },
  { name: 'password', label: 'Password', Content: Password },
  { name: 'accounts', label: 'Accounts', Content: Accounts, isForAdministrator: true },
  { name: 'audit', label: 'Audit trail', Content: AuditTrail },
];

export default function AccountPage({ params: { section = 'keys' } }: PageProps): VNode {
  const { account } = useSession();
  const sections = SECTIONS.filter(({ isForAdministrator }) => !isForAdministrator || account?.administrator);
  const Content = sections.find(({ name }) => name === section)?.Content ?? NoSection;
  const lead = (
    <>
      Signed in as <strong>{account?.name}</strong> {account?.administrator && <Badge>Administrator</Badge>}
    </>
  );
  return (
    <Page title="Account" lead={lead}>
      <Tabs
        label="Account"
        tabs={sections.map(({ name, label }) => ({ href: `/account/${name}`, label, current: name === section }))}
      />
      <Content />
    </Page>
  );
}

function NoSection(): VNode {
  return (
    <Card>
      <Empty
        icon="user"
        title="Your account has no such page"
        action={<Button href="/account">Go to API keys</Button>}
      />
    </Card>
  );
}
