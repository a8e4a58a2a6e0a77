import { words } from "../format.js";

const KEY = "certwheel.theme";
const THEMES = ["system", "light", "dark"];

const chosen = () => localStorage.getItem(KEY) ?? "system";

export function applyTheme(): void {
  document.documentElement.dataset.theme = chosen();
}

export function ThemeChoice() {
  const choose = (theme: string) => {
    localStorage.setItem(KEY, theme);
    applyTheme();
  };
  return (
    <label class="inline">
      Theme
      <select value={chosen()} onChange={({ currentTarget }) => choose(currentTarget.value)}>
        {THEMES.map((theme) => (
          <option key={theme} value={theme}>
            {words(theme)}
          </option>
        ))}
      </select>
    </label>
  );
}
