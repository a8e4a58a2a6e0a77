import { crashSuite } from "./suite.js";

crashSuite("sqlite");
