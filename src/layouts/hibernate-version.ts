import { invalid, show } from '../errors.js';

const WHERE = 'It is the version of hibernate-core in "mvn dependency:tree", or in the start-up log line HHH000412.';

/** A version as the user gave it, perhaps without its later parts. */
export class HibernateVersion {
  readonly #parts: number[];

  constructor(input: unknown) {
    if (input === undefined) throw invalid(`The hibernate layout needs version, such as '6.4.4'. ${WHERE}`);
    const match = /^v?(\d+)(?:\.(\d+)(?:\.(\d+))?)?(?:[.-][a-z][\w.-]*)?$/i.exec(String(input).trim());
    if (!match) throw invalid(`${show(input)} is not a Hibernate version such as '6.4.4'. ${WHERE}`);
    this.#parts = match.slice(1).filter(Boolean).map(Number);
    if (this.reaches(3, 6) === false) {
      throw invalid(
        `Hibernate ${this.#parts.join('.')} is older than 3.6, and how it reads the row is not known here.`,
      );
    }
  }

  /** Undefined where the parts that were left out would decide. */
  reaches(...release: number[]): boolean | undefined {
    for (const [index, wanted] of release.entries()) {
      const part = this.#parts[index];
      if (part === undefined) return undefined;
      if (part !== wanted) return part > wanted;
    }
    return true;
  }

  isFrom(...release: number[]): boolean {
    const answer = this.reaches(...release);
    if (answer !== undefined) return answer;
    throw invalid(
      `Hibernate reads the row differently from ${release.join('.')} on, so version '${this.#parts.join('.')}' is not exact enough. ${WHERE}`,
    );
  }
}
