import { useLayoutEffect, useState } from 'preact/hooks';

/** A value that lives outside any component. Those that read it with `useValue` are drawn again when it changes. */
export class Observable<T> {
  readonly listeners = new Set<() => void>();

  constructor(private current: T) {}

  get value(): T {
    return this.current;
  }

  set value(next: T) {
    if (next === this.current) return;
    this.current = next;
    for (const listener of this.listeners) listener();
  }
}

export function useValue<T>(observable: Observable<T>): T {
  const [, setSeen] = useState(observable.value);
  useLayoutEffect(() => {
    const listener = (): void => setSeen(observable.value);
    observable.listeners.add(listener);
    listener();
    return () => void observable.listeners.delete(listener);
  }, [observable]);
  return observable.value;
}
