import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { PAGES } from './pages.js';
import { go, link } from './route.js';
import { Dialog, showDialog } from './ui/dialog.js';

const KEYS: Readonly<Record<string, { does: string; act: () => void }>> = {
  '/': {
    does: 'Search or filter',
    act: () => document.querySelector<HTMLElement>('main :is([type=search], .editor.line)')?.focus(),
  },
  j: { does: 'Next row', act: () => focusRow(1) },
  k: { does: 'Previous row', act: () => focusRow(-1) },
  '?': { does: 'This list', act: () => showDialog(<Shortcuts />) },
};

export function useKeyboard(): void {
  useEffect(() => {
    let going = false;
    const onKey = (event: KeyboardEvent): void => {
      if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector('dialog[open]')) return;
      const target = event.composedPath()[0] as HTMLElement;
      if (target.matches('input:not([type=checkbox]), select, [contenteditable]')) {
        if (event.key === 'Escape' && !event.defaultPrevented) target.blur();
        return;
      }
      const page = going ? PAGES.find(({ key }) => key === event.key) : undefined;
      going = !going && event.key === 'g';
      if (page) go(link(page.path));
      else if (Object.hasOwn(KEYS, event.key)) KEYS[event.key].act();
      else return;
      event.preventDefault();
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, []);
}

function focusRow(step: number): void {
  const rows = [...document.querySelectorAll<HTMLElement>('main a.row-link')];
  rows[Math.max(0, rows.indexOf(document.activeElement as HTMLElement) + step)]?.focus();
}

export function Shortcuts(): VNode {
  const keys = [
    ...Object.entries(KEYS).map(([key, { does }]) => [key, does]),
    ...PAGES.map(({ key, title }) => [`g ${key}`, title]),
  ];
  return (
    <Dialog title="Keyboard">
      <ul class="shortcuts">
        {keys.map(([key, does]) => (
          <li>
            <kbd>{key}</kbd> {does}
          </li>
        ))}
      </ul>
    </Dialog>
  );
}
