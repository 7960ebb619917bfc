/** `npm run soak` sets SOAK. Some tests then take more input or run in more combinations. */
export const IS_SOAK = Boolean(process.env.SOAK);
