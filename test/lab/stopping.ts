/** Resolves at a signal, or when the parent has gone: a killed npm passes nothing on. */
export function askedToStop() {
  const parent = process.ppid;
  return new Promise<void>((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(signal, resolve);
    setInterval(() => process.ppid !== parent && process.env.npm_lifecycle_event && resolve(), 250).unref();
  });
}
