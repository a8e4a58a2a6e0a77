/** A true `import()`. The CLI's bundle, which has none of its own, gets this from its launcher. */
export function importModule(url: string): Promise<unknown> {
  return import(url);
}
