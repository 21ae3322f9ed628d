import type { ChannelKind } from '../../../src/notify/tables.js';

export const KIND_NAMES: Record<ChannelKind, string> = {
  email: 'E-mail',
  webhook: 'Webhook',
  slack: 'Slack',
  script: 'Script',
};
