import { useEffect, useRef, useSyncExternalStore, type ReactElement } from 'react';
import Plot from 'uplot';
import 'uplot/dist/uPlot.min.css';

interface ChartProps {
  title: string;
  about?: string;
  /** In seconds, evenly spaced. */
  times: number[];
  series: Record<string, (number | null)[]>;
  format: (value: number) => string;
  /** For whole days, which are those of UTC. */
  isDaily?: boolean;
}

const HEIGHT = 170;
const DARK = matchMedia('(prefers-color-scheme: dark)');

function onSchemeChange(listener: () => void): () => void {
  DARK.addEventListener('change', listener);
  return () => {
    DARK.removeEventListener('change', listener);
  };
}

function optionsOf({ series, format, isDaily }: ChartProps, element: HTMLElement): Plot.Options {
  const colour = (name: string): string => getComputedStyle(element).getPropertyValue(name);
  const axis = {
    stroke: colour('--quiet'),
    grid: { stroke: colour('--line'), width: 1 },
    ticks: { show: false },
    font: '11px system-ui',
  };
  const when = new Intl.DateTimeFormat(
    undefined,
    isDaily ? { month: 'short', day: 'numeric', timeZone: 'UTC' } : { timeStyle: 'short' },
  );
  const day = 86_400;
  return {
    width: element.clientWidth,
    height: HEIGHT,
    cursor: { y: false, drag: { x: false } },
    tzDate: isDaily ? (seconds) => Plot.tzDate(new Date(seconds * 1000), 'UTC') : undefined,
    padding: [10, 24, 0, 0],
    scales: { y: { range: (_plot, _least, most) => [0, most * 1.15 || 1] } },
    axes: [
      {
        ...axis,
        grid: { show: false },
        size: 28,
        space: 80,
        ...(isDaily && { incrs: [day, 2 * day, 7 * day] }),
        values: (_plot, ticks) => ticks.map((tick) => when.format(tick * 1000)),
      },
      { ...axis, size: 64, values: (_plot, ticks) => ticks.map(format) },
    ],
    series: [
      {
        label: isDaily ? 'Day' : 'Time',
        value: (_plot, seconds: number | null) =>
          seconds === null ? '–' : when.format(seconds * 1000),
      },
      ...Object.keys(series).map((label, at) => {
        const stroke = colour(at === 0 ? '--accent' : '--second');
        return {
          label,
          stroke,
          width: 2,
          points: { show: true, size: 4, fill: stroke },
          value: (_plot: Plot, value: number | null) => (value === null ? '–' : format(value)),
        };
      }),
    ],
  };
}

export function Chart(props: ChartProps): ReactElement {
  const holder = useRef<HTMLDivElement>(null);
  const isDark = useSyncExternalStore(onSchemeChange, () => DARK.matches);
  const { title, about, times, series, format } = props;
  const latest = Object.entries(series).flatMap(([name, values]) => {
    const value = values.findLast((one) => one !== null);
    return value === undefined ? [] : `${name} ${format(value)}`;
  });

  useEffect(() => {
    const element = holder.current;
    if (!element) return undefined;
    const plot = new Plot(optionsOf(props, element), [times, ...Object.values(series)], element);
    const sizes = new ResizeObserver(() => {
      plot.setSize({ width: element.clientWidth, height: HEIGHT });
    });
    sizes.observe(element);
    return () => {
      sizes.disconnect();
      plot.destroy();
    };
  }, [props, times, series, isDark]);

  return (
    <figure className="card chart">
      <figcaption>
        <h2>{title}</h2>
        <span>{latest.join(' · ')}</span>
        <p className="quiet">{about}</p>
      </figcaption>
      {latest.length > 0 ? <div ref={holder} /> : <p className="empty">Nothing in this period.</p>}
    </figure>
  );
}
