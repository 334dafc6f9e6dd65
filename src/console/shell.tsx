import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { authorization } from './api.js';
import { useFocusRescue } from './focus.js';
import { Shortcuts, useKeyboard } from './keyboard.js';
import { PAGES } from './pages.js';
import { PulseProvider, stalledCount, useDeadLetterQueues, usePulse } from './pulse.js';
import { go, link, useRoute } from './route.js';
import { Dialogs, showDialog } from './ui/dialog.js';
import { Empty, Outdated } from './ui/states.js';

interface ShellProps {
  /** Missing while the address names none. */
  broker?: string;
  brokers: readonly string[];
  user?: string;
  onSignIn?: () => void;
  onSignOut: () => void;
}

/** The menu, and the page that the address names. */
export function Shell(props: ShellProps): VNode {
  const { page, name } = useRoute();
  const entry = PAGES.find(({ path }) => path === page);
  useKeyboard();
  useFocusRescue();
  useEffect(() => {
    document.title = [name, entry?.title, 'Waybill'].filter(Boolean).join(' · ');
    document.querySelector('nav [aria-current]')?.scrollIntoView({ block: 'nearest', inline: 'center' });
    scrollTo(0, 0);
  }, [page, name]);

  let content = <Empty title="There is no such page" />;
  if (!props.broker) content = <Empty title="Choose a Broker">The menu lists those that you may see.</Empty>;
  else if (entry) content = name && entry.Detail ? <entry.Detail key={name} name={name} /> : <entry.List />;
  const shell = (
    <div class="shell">
      <button class="skip" onClick={() => document.querySelector('main')!.focus()}>
        Skip the menu
      </button>
      <Menu {...props} />
      <main tabIndex={-1}>
        <Outdated />
        {content}
      </main>
      <Dialogs />
    </div>
  );
  return props.broker ? <PulseProvider>{shell}</PulseProvider> : shell;
}

function Menu({ broker, brokers, user, onSignIn, onSignOut }: ShellProps): VNode {
  const { page } = useRoute();
  const pulse = usePulse().value;
  const deadLetterQueues = useDeadLetterQueues();
  const stalled = pulse ? stalledCount(pulse, deadLetterQueues) : 0;
  return (
    <aside class="menu">
      <a class="brand" href={link('')}>
        <img src="icon.svg" alt="" width="26" height="26" /> Waybill
      </a>
      <select
        aria-label="Broker"
        value={broker ?? ''}
        onChange={(event) => go(link(page, '', { broker: event.currentTarget.value }))}
      >
        {!brokers.includes(broker ?? '') && <option value={broker ?? ''}>{broker ?? 'Choose a Broker'}</option>}
        {brokers.map((name) => (
          <option value={name}>{name}</option>
        ))}
      </select>
      <nav>
        {PAGES.map(({ path, title, icon, section }) => (
          <>
            {section && <h2>{section}</h2>}
            <a href={link(path)} aria-current={path === page ? 'page' : undefined}>
              <svg viewBox="0 0 16 16" aria-hidden="true">
                <path d={icon} />
              </svg>
              {title}
              {path === 'queues' && stalled > 0 && <b title="Stalled queues">{stalled}</b>}
            </a>
          </>
        ))}
      </nav>
      <footer>
        {user && <span class="user">{user}</span>}
        {authorization.value && <button onClick={onSignOut}>Sign out</button>}
        {onSignIn && <button onClick={onSignIn}>Sign in</button>}
        <ThemeButton />
        <button class="keys" onClick={() => showDialog(<Shortcuts />)}>
          Keys
        </button>
      </footer>
    </aside>
  );
}

const THEMES = ['auto', 'light', 'dark'];

function ThemeButton(): VNode {
  const [theme, setTheme] = useState(localStorage.getItem('theme') ?? 'auto');
  useEffect(() => {
    document.documentElement.dataset.theme = theme;
    localStorage.setItem('theme', theme);
  }, [theme]);
  return <button onClick={() => setTheme(THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length])}>Theme: {theme}</button>;
}
