/** State that outlives a request and a reload, and that replicas share through Redis. */
export interface Store {
  close(): Promise<void>;
}
