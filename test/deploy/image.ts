// Stands in for a container engine: it carries out the Dockerfile's last stage in a folder, and runs programs there.
import { execFile, spawn } from 'node:child_process';
import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { basename, join, posix } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import { install } from '../../bench/kit/debian.js';

export const run = promisify(execFile);

const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
/** An engine passes these on to the steps of a build. */
const PROXIES = Object.fromEntries(Object.entries(process.env).filter(([name]) => /^\w+_proxy$/i.test(name)));

export function lastStage() {
  const lines = readFileSync('Dockerfile', 'utf8').match(/^[A-Z]+ .*/gm)!;
  return lines.slice(lines.findLastIndex((line) => line.startsWith('FROM'))).map((line) => line.split(/ (.*)/, 2));
}

/** What `node:VERSION-SUITE-slim` has: a minimal Debian, Node in /usr/local, and the user `node`. */
export async function makeBase(root: string, name: string) {
  const [, version, suite] = /^node:(\d+)-(\w+)-slim$/.exec(name)!;
  install('debootstrap', 'iproute2');
  // As in Debian's images, dpkg does not sync each file.
  mkdirSync(join(root, 'etc/dpkg/dpkg.cfg.d'), { recursive: true });
  writeFileSync(join(root, 'etc/dpkg/dpkg.cfg.d/unsafe-io'), 'force-unsafe-io\n');
  const node = join(root, 'opt/node');
  const conda = ['--yes', '--quiet', '--always-copy', '--override-channels', '--channel', 'conda-forge'];
  await Promise.all([
    run('unshare', ['--mount', 'debootstrap', '--variant=minbase', suite, root]),
    run('micromamba', ['create', '--prefix', node, ...conda, `nodejs=${version}`]),
  ]);
  // This build of Node brings a libatomic of its own, which would hide the lack of Debian's.
  for (const file of readdirSync(join(node, 'lib')).filter((file) => file.startsWith('libatomic')))
    rmSync(join(node, 'lib', file));
  appendFileSync(join(root, 'etc/hosts'), readFileSync('/etc/hosts'));
  await run('chroot', [
    root,
    'sh',
    '-c',
    'ln -s /opt/node/bin/node /usr/local/bin && useradd --uid 1000 --user-group node',
  ]);
}

/** Copies what the build stage would have made: this checkout's build, with only the packages that production needs. */
function copyBuilt(source: string, target: string) {
  if (source !== 'node_modules') return cpSync(source, target, { recursive: true });
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  for (const path of Object.keys(packages).filter((path) => path && !packages[path].dev && existsSync(path))) {
    const filter = (file: string) => file !== join(path, 'node_modules');
    cpSync(path, join(target, '..', path), { recursive: true, filter });
  }
}

/** Carries out instructions on a base, and returns the image's settings. */
export async function build(root: string, instructions: string[][]) {
  const image = {
    root,
    workdir: '/',
    user: '0:0',
    env: { PATH },
    volume: '',
    ENTRYPOINT: [],
    CMD: [],
    HEALTHCHECK: [],
  };
  for (const [instruction, text] of instructions) {
    const words = text.split(' ');
    if (instruction === 'WORKDIR') mkdirSync(join(root, (image.workdir = text)), { recursive: true });
    else if (instruction === 'RUN') {
      const env = { ...PROXIES, ...image.env };
      await run('unshare', [`--root=${root}`, `--wd=${image.workdir}`, 'sh', '-c', text], { env });
    } else if (instruction === 'COPY' && words[0] === '--from=build') {
      const target = words.at(-1)!;
      for (const source of words.slice(1, -1)) {
        const place = posix.resolve(image.workdir, target, target.endsWith('/') ? basename(source) : '');
        copyBuilt(posix.relative('/opt/waybill', source), join(root, place));
      }
    } else if (instruction === 'ENV')
      Object.assign(image.env, Object.fromEntries(words.map((word) => word.split('='))));
    else if (instruction === 'USER') image.user = text;
    else if (instruction === 'VOLUME') image.volume = text;
    else if (instruction in image) image[instruction] = JSON.parse(text.replace(/^CMD /, ''));
    else if (instruction !== 'EXPOSE') throw new Error(`This stand-in does not know ${instruction} ${text}`);
  }
  return image;
}

/**
 * Starts the image as process 1 of its own namespaces, with a root that is read-only but for the volume. Its network is
 * joined to nothing, and has one address besides loopback.
 */
export function startContainer(image: Awaited<ReturnType<typeof build>>, env = {}) {
  const address = '192.0.2.1';
  const [uid, gid] = image.user.split(':');
  const enter = [`--root=${image.root}`, `--wd=${image.workdir}`, `--setuid=${uid}`, `--setgid=${gid}`];
  const volume = join(image.root, image.volume);
  const setUp = [
    `ip link set lo up && ip address add ${address} dev lo`,
    `mount --bind ${image.root} ${image.root} && mount --bind ${volume} ${volume}`,
    `mount -t proc proc ${image.root}/proc && mount -o remount,bind,ro ${image.root}`,
    'exec unshare "$@"',
  ];
  const command = ['sh', '-c', setUp.join(' && '), 'sh', ...enter, ...image.ENTRYPOINT, ...image.CMD];
  const child = spawn('unshare', ['--net', '--mount', '--pid', '--kill-child', ...command], {
    env: { ...image.env, ...env },
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const exited = new Promise((resolve) => child.on('close', resolve));
  onTestFinished(async () => void (child.kill('SIGKILL'), await exited));
  const firstProcess = () => readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8').trim();
  return {
    address,
    exited,
    output: () => output,
    stop: () => (process.kill(Number(firstProcess()), 'SIGTERM'), exited),
    /** Runs a program beside the first, as `docker exec` does, and gives what it prints. */
    async exec(words: string[], stdin = '') {
      const namespaces = ['--target', firstProcess(), '--net', '--mount', '--pid'];
      const running = run('nsenter', [...namespaces, 'unshare', ...enter, ...words], { env: image.env });
      running.child.stdin!.on('error', () => undefined).end(stdin);
      return (await running).stdout;
    },
  };
}
