import { execFileSync } from 'node:child_process';
import { start } from './languages.js';

let path: string;

export function installGrpcurl(): void {
  path = execFileSync('scripts/tool.sh', ['--install', 'grpcurl'], { encoding: 'utf8' }).trim();
}

/** Calls a method with the real grpcurl, which knows the API only by reflection. */
export function grpcurl(address: string, method: string, request: object, flags = ['-plaintext']) {
  const command = [path, ...flags, '-max-msg-sz', String(2 ** 26), '-d', '@', address, `waybill.v1.${method}`];
  const program = start(command, {}, JSON.stringify(request));
  return {
    ...program,
    async response() {
      const { status, stdout, stderr } = await program.ended;
      if (status !== 0) throw new Error(`grpcurl ${method} ended with ${status}:\n${stderr}`);
      return JSON.parse(stdout);
    },
  };
}
