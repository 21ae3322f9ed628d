import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { api, Card, Check, ErrorNotice, toast, useAction } from '../../ui/index.js';
import { type CertProps, certUrl, needsMail, UnixTime } from './cert-facts.js';

export function Renewal({ cert }: CertProps): VNode {
  const { cn, auto_renew, muted, current } = cert;
  const when = current?.renew_at ? (
    <>
      {auto_renew && !needsMail(cert) ? 'It is next renewed' : 'Renew it yourself'} from{' '}
      <UnixTime value={current.renew_at} format="date" />.
      {needsMail(cert) && ' A name that is approved by e-mail cannot renew by itself.'}
    </>
  ) : (
    'It applies once there is an active certificate.'
  );
  const save = (patch: object): Promise<unknown> => api.post(certUrl(cn), patch);
  return (
    <Card title="Renewal">
      <Switch label="Renew automatically" hint={when} isOn={auto_renew} save={(isOn) => save({ auto_renew: isOn })} />
      <Switch
        label="Send reminders before it expires"
        hint="They go to your channels, if it will not renew by itself."
        isOn={!muted}
        save={(isOn) => save({ muted: !isOn })}
      />
    </Card>
  );
}

interface SwitchProps {
  label: string;
  hint: VNode | string;
  isOn: boolean;
  save(isOn: boolean): Promise<unknown>;
}

/** Saves at once, and goes back if that fails. */
function Switch({ label, hint, isOn, save }: SwitchProps): VNode {
  const [shown, setShown] = useState(isOn);
  useEffect(() => setShown(isOn), [isOn]);
  const change = useAction(async (wanted: boolean) => {
    setShown(wanted);
    await save(wanted).catch((error) => {
      setShown(!wanted);
      throw error;
    });
    toast('Saved.');
  });
  return (
    <>
      <Check
        label={label}
        hint={hint}
        checked={shown}
        onChange={({ currentTarget }) => change.run(currentTarget.checked)}
      />
      <ErrorNotice error={change.error} />
    </>
  );
}
