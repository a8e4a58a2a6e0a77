// A dynamic import of the package itself would put every one of its providers into the AWS bundles.
export { fromTemporaryCredentials } from "@aws-sdk/credential-providers";
