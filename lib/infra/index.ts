export { Certwheel, type CertwheelProps } from "./certwheel.js";
export { CertwheelStack, type CertwheelStackProps } from "./stack.js";
