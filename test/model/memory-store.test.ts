import { storeContract } from "../store/contract.js";
import { createMemoryStore } from "./memory-store.js";

storeContract(() => {
  const store = createMemoryStore();
  return () => store;
});
