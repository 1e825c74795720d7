import { useEffect } from 'react';

/** Asks before a link, a reload or a closed tab takes what has not been saved. */
export function useLeaveGuard(isOn: boolean): void {
  useEffect(() => {
    if (!isOn) return undefined;
    const stop = new AbortController();
    const onClick = (event: MouseEvent): void => {
      const isLink = (event.target as Element).closest('a[href]:not([target], [href^="#"])');
      if (!isLink || confirm('Leave without saving your changes?')) return;
      event.preventDefault();
      event.stopPropagation();
    };
    const onUnload = (event: Event): void => {
      event.preventDefault();
    };
    addEventListener('click', onClick, { capture: true, signal: stop.signal });
    addEventListener('beforeunload', onUnload, { signal: stop.signal });
    return () => {
      stop.abort();
    };
  }, [isOn]);
}
