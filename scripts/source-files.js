import { existsSync, readdirSync } from 'node:fs';

/** The TypeScript files below a folder, as paths with forward slashes. */
export function sourceFiles(folder) {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { recursive: true })
    .map((file) => `${folder}/${file.replaceAll('\\', '/')}`)
    .filter((file) => /\.tsx?$/.test(file));
}
