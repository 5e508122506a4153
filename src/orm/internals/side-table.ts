/** Lets a subclass add its private fields to any object. */
class Onto {
  constructor(target: object) {
    // biome-ignore lint/correctness/noConstructorReturn: see above
    return target;
  }
}

/** Like a WeakMap, whose entries would add a twentieth to a large insert. A private field is as invisible, and costs little. */
export function sideTable<Value>(): {
  get(target: object): Value | undefined;
  set(target: object, value: Value | undefined): void;
} {
  return class Entry extends Onto {
    #value: Value | undefined;

    static get(target: object): Value | undefined {
      return #value in target ? (target as Entry).#value : undefined;
    }

    static set(target: object, value: Value | undefined): void {
      (#value in target ? (target as Entry) : new Entry(target)).#value = value;
    }
  };
}
