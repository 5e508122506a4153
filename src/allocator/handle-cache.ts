/** Keeps a bounded number of handles. The one that was used longest ago goes first, but never one that is in use. */
export class HandleCache<Handle> {
  /** The one that was used longest ago comes first. */
  readonly handles = new Map<string, Handle>();
  /** How many were dropped to make room. */
  dropped = 0;
  readonly #most: number;
  readonly #release: (name: string) => boolean;
  readonly #users = new Map<string, number>();
  #latest: string | undefined;

  /** `release` frees what is behind a handle, or says that it cannot. */
  constructor(most: number, release: (name: string) => boolean) {
    this.#most = most;
    this.#release = release;
  }

  get isInUse(): boolean {
    return this.#users.size > 0;
  }

  /** Counts as a use. */
  get(name: string): Handle | undefined {
    const handle = this.handles.get(name);
    return handle && name !== this.#latest ? this.set(name, handle) : handle;
  }

  set(name: string, handle: Handle): Handle {
    this.handles.delete(name);
    this.handles.set(name, handle);
    this.#latest = name;
    return handle;
  }

  /** The handle of that name stays for as long as `work` takes. */
  async using<T>(name: string, work: () => Promise<T>): Promise<T> {
    this.#users.set(name, (this.#users.get(name) ?? 0) + 1);
    try {
      return await work();
    } finally {
      const others = (this.#users.get(name) ?? 1) - 1;
      if (others > 0) this.#users.set(name, others);
      else this.#users.delete(name);
      if (this.handles.size > this.#most) this.#makeRoom();
    }
  }

  /** False if it is in use. */
  drop(name: string): boolean {
    if (this.#users.has(name) || !this.#release(name)) return false;
    this.handles.delete(name);
    return true;
  }

  /** One that must stay does not cost a newer one its place. */
  #makeRoom(): void {
    let excess = this.handles.size - this.#most;
    for (const name of this.handles.keys()) {
      if (excess-- === 0) return;
      if (this.drop(name)) this.dropped++;
    }
  }
}
