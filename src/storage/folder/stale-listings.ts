/* The warnings about places whose listings can come from a cache. */

/** For `rclone serve sftp`. With a cache time of 0, rclone 1.75 keeps whole cores busy. */
export const RCLONE_OPTIONS = '--vfs-cache-mode writes --vfs-write-back 0 --dir-cache-time 1ms';

/** `finding` is a sentence that says what is known of the place, and `remedy` says what to do. */
export function staleListingWarning(finding: string, remedy: string): string {
  return (
    `${finding} A vault needs each listing to show what any home has written. Otherwise a ` +
    `take-over does not stop the former writer, and files can be lost. ${remedy}`
  );
}
