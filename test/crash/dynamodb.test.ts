import { crashSuite } from "./suite.js";

crashSuite("dynamodb");
