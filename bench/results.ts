export interface Figure {
  name: string;
  median: number;
  min: number;
  max: number;
  /** One for each round. */
  samples: number[];
}

export interface Comparison {
  unit: string;
  work: Figure;
  beside: Figure;
  ratio: number;
  target: { atLeast: number } | { atMost: number } | undefined;
  met: boolean | undefined;
}

/** Figures that are no ratio. The first row holds the headings. */
export interface Table {
  title: string;
  rows: (string | number)[][];
  met?: boolean;
}

export interface Results {
  comparisons?: Comparison[];
  tables?: Table[];
  skipped?: string[];
}

export interface Bench {
  url: string;
  query(text: string): Promise<Record<string, unknown>[]>;
}

export function figure(name: string, samples: number[]): Figure {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (index: number): number => sorted.at(index) ?? Number.NaN;
  return { name, median: at(sorted.length >> 1), min: at(0), max: at(-1), samples };
}

export function compare(unit: string, work: Figure, beside: Figure, target?: Comparison['target']): Comparison {
  // Round by round, because a shared machine's speed drifts more between rounds than within one.
  const ratio = figure(
    '',
    work.samples.map((sample, round) => sample / (beside.samples[round] ?? Number.NaN)),
  ).median;
  const met = target && ('atLeast' in target ? ratio >= target.atLeast : ratio <= target.atMost);
  return { unit, work, beside, ratio, target, met };
}
