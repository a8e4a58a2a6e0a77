import { render } from "preact";
import { App } from "./app.js";
import { catchLostFocus } from "./parts/focus.js";
import { applyTheme } from "./parts/theme.js";

applyTheme();
catchLostFocus();
render(<App />, document.body.appendChild(document.createElement("div")));
