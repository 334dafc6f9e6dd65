import { createContext } from 'preact';
import { useContext } from 'preact/hooks';

/** Whether the operator administers the Broker on show. It only hides buttons: the server decides. */
export const MayChange = createContext(false);

export function useMayChange(): boolean {
  return useContext(MayChange);
}
