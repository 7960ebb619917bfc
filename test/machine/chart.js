// Reads the chart's transitions from the machine. `npm run docs:chart` writes them to docs/chart.md.

/** Every transition, in the order in which its state tries them. */
export function transitionsOf({ root }) {
  return [root, ...Object.values(root.states)].flatMap((state) =>
    [...[...state.transitions.values()].flat(), ...(state.always ?? [])].map((transition) => ({
      transition,
      from: state === root ? 'any' : state.key,
      to: transition.target?.[0].key,
      label: [transition.eventType, transition.guard && `[${transition.guard}]`]
        .filter(Boolean)
        .join(' '),
      actions: transition.actions,
    })),
  );
}

export function chartPage(machine) {
  const transitions = transitionsOf(machine);
  const finals = Object.values(machine.root.states).filter(({ type }) => type === 'final');
  return [
    '# The chart',
    '',
    'Generated from [`upload-machine.ts`](../src/machine/upload-machine.ts) by `npm run docs:chart`.',
    'An arrow shows its event, and its guard in brackets. One with no event is taken as soon as its',
    'guard holds. [Architecture](architecture.md) says what each state does.',
    '',
    '```mermaid',
    'stateDiagram-v2',
    '  state "any live state" as any',
    `  [*] --> ${machine.config.initial}`,
    ...transitions
      .filter(({ to }) => to)
      .map(({ from, to, label }) => `  ${from} --> ${to}: ${label}`),
    ...finals.map(({ key }) => `  ${key} --> [*]`),
    '```',
    '',
    'These leave the state as it is:',
    '',
    ...transitions
      .filter(({ to }) => !to)
      .map(
        ({ from, label, actions }) =>
          `- \`${label}\` in ${from === 'any' ? 'any state' : `\`${from}\``}: ${actions.join(', ') || 'ignored'}`,
      ),
    '',
  ].join('\n');
}
