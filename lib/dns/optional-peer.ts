import { CertwheelError, codeOf } from "../runtime/errors.js";

/** Loads a library that certwheel does not install, and says how to install it. */
export async function loadPeer<T>(name: string, provider: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    if (!codeOf(cause)?.endsWith("MODULE_NOT_FOUND")) throw cause;
    throw new CertwheelError(`The DNS provider ${provider} needs the package ${name}, which is not installed.`, {
      fix: `Run "npm install ${name}" where certwheel is installed; add --global if certwheel was installed with it.`,
      cause,
    });
  }
}
