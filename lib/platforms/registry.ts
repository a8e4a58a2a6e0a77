import type { Platform } from "../rotation/device.js";
import { linuxSsh, linuxSsm } from "./linux/platform.js";

export const platforms: readonly Platform[] = [linuxSsh, linuxSsm];
