import type { RefObject } from 'preact';
import { useEffect, useRef } from 'preact/hooks';

/** For the result of what the operator just did: it takes the focus when it appears. */
export function useFocus<Element extends HTMLElement>(): RefObject<Element | null> {
  const element = useRef<Element>(null);
  useEffect(() => element.current?.focus(), []);
  return element;
}

/** When the element that has the focus is taken away, gives the focus to the nearest part of the page that held it. */
export function useFocusRescue(): void {
  useEffect(() => {
    let trail: Element[] = [];
    const remember = (event: FocusEvent): void => {
      trail = event.composedPath().filter((node) => node instanceof Element);
    };
    const observer = new MutationObserver(() => {
      if (document.activeElement !== document.body || trail.length === 0 || trail[0].isConnected) return;
      const holder = trail.find((node) => node.isConnected && node.matches('section[tabindex], dialog'));
      ((holder ?? document.querySelector('main')) as HTMLElement | null)?.focus({ preventScroll: true });
    });
    addEventListener('focusin', remember);
    observer.observe(document.body, { childList: true, subtree: true });
    return () => {
      removeEventListener('focusin', remember);
      observer.disconnect();
    };
  }, []);
}
