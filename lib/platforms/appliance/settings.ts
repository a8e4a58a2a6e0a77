import { configFile } from "../../runtime/settings.js";

export const HTTPS_PORT = 443;

/** The profile keys of every platform that is managed over HTTPS. */
export const applianceKeys = {
  device_roots: configFile
    .optional()
    .describe("File of further roots that the device's management certificate may lead to, such as your own CA's."),
};

export interface ApplianceSettings {
  readonly device_roots?: string | undefined;
}
