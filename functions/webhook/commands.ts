/** What the commands use of the webhook function. */

export { MAX_BODY_BYTES, MIB, uploadToken, type WebhookResponse } from './http.ts';
export { projectNamesSchema, uploadOptionsSchema, type UploadOptions } from './upload-options.ts';
