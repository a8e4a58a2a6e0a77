import { useEffect, useErrorBoundary } from "preact/hooks";
import { restoreSession, session, signOut } from "./client/session.js";
import { type Place, usePlace } from "./location.js";
import { Modal } from "./parts/dialog.js";
import { Page } from "./parts/page.js";
import { Empty, Failure, Loading } from "./parts/states.js";
import { may } from "./rights.js";
import { Shell } from "./shell.js";
import { viewAt } from "./views/index.js";
import { SignIn } from "./views/sign-in.js";

export function App() {
  const { caller, expired, restoring, problem } = session.use();
  const place = usePlace();
  useEffect(() => void restoreSession(), []);
  if (!caller) return <main class="gate">{restoring ? <Loading /> : <SignIn problem={problem} />}</main>;
  return (
    <>
      <Shell key={caller.name} caller={caller} path={place.path}>
        <View key={place.path} {...place} />
      </Shell>
      {/* Over the view rather than in its place, so that a half-filled form is not lost. */}
      {expired && (
        <Modal class="gate" label="Sign in again" locked onClose={() => void signOut()}>
          <SignIn note="Your session has ended. Sign in to carry on where you were." />
        </Modal>
      )}
    </>
  );
}

function View({ path, query }: Place) {
  const [error, retry] = useErrorBoundary();
  const view = viewAt(path);
  if (error) {
    return (
      <Page title="This view failed">
        <Failure error={error} onRetry={retry} />
      </Page>
    );
  }
  if (view && may(view.needs)) return <view.Content id={view.id} query={query} />;
  return (
    <Page title={view ? "Not allowed" : "Not found"}>
      <Empty title={view ? "Your role does not include this view." : "There is no view at this address."}>
        <a href="#/">Go to the overview</a>
      </Empty>
    </Page>
  );
}
