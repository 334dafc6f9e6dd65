import type { ComponentChildren, VNode } from 'preact';
import { link, shownBroker } from '../route.js';

export type Tone = 'good' | 'warn' | 'bad' | 'info' | 'plain';

interface HeadingProps {
  title: string;
  /** The list that this is one of. */
  parent?: readonly [page: string, title: string];
  badge?: ComponentChildren;
  about?: ComponentChildren;
  children?: ComponentChildren;
}

export function Heading({ title, parent, badge, about, children }: HeadingProps): VNode {
  return (
    <header class="heading">
      <div>
        {parent && <a href={link(parent[0])}>‹ {parent[1]}</a>}
        <div class="title">
          <h1>{title}</h1>
          {badge}
        </div>
        {about && <p>{about}</p>}
      </div>
      <div class="row">{children}</div>
    </header>
  );
}

export function Card(props: { title?: string; tools?: ComponentChildren; children: ComponentChildren }): VNode {
  const { title, tools, children } = props;
  return (
    <section class="card" aria-label={title} tabIndex={-1}>
      {(title || tools) && (
        <header>
          {title && <h2>{title}</h2>}
          {tools}
        </header>
      )}
      {children}
    </section>
  );
}

export function Badge({ tone = 'plain', children }: { tone?: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

/** Labelled values. Those that are empty are left out. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(of)
        .filter(([, value]) => value)
        .map(([label, value]) => (
          <div key={label}>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function FactCard({ title, of }: { title: string; of: Record<string, ComponentChildren> }): VNode {
  return (
    <Card title={title}>
      <div class="padded">
        <Facts of={of} />
      </div>
    </Card>
  );
}

/** A row of headline figures. */
export function Figures({ of }: { of: Record<string, string> }): VNode {
  return (
    <dl class="figures card">
      {Object.entries(of).map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

const LINKS_SHOWN = 50;

/** Links to named things, all on one kind of page. */
export function Links(props: { page: string; names: readonly string[]; broker?: string; total?: number }): VNode {
  const { page, names, broker = shownBroker(), total = names.length } = props;
  return (
    <span class="links">
      {names.slice(0, LINKS_SHOWN).map((name) => (
        <a href={link(page, name, { broker })}>{name}</a>
      ))}
      {total > LINKS_SHOWN && `and ${total - LINKS_SHOWN} more`}
      {names.length === 0 && <span class="muted">None</span>}
    </span>
  );
}
