/** Matches the secret part of a cap or server URL. An error may quote one that was typed as a path. */
const SECRETS =
  /(?<=URI:(?!LIT)[\w-]+:)[a-z2-7]{16,}[\w:]*|(?<=URI:LIT:)\w+|(?<=pb:\/\/\S+\/)\w{16,}/g;

export function withoutSecrets(text: string): string {
  return text.replace(SECRETS, '…');
}
