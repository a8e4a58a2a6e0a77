import type { Platform } from "../rotation/device.js";
import { f5 } from "./f5/platform.js";
import { lighthouse } from "./lighthouse/platform.js";
import { linuxSsh, linuxSsm } from "./linux/platform.js";
import { panos } from "./panos/platform.js";

export const platforms: readonly Platform[] = [linuxSsh, linuxSsm, panos, f5, lighthouse];
