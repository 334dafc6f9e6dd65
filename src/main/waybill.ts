#!/usr/bin/env node
import { runProgram } from '../cli/program.js';
import { LOCAL_COMMANDS } from './local-commands.js';

process.exitCode = await runProgram(process.argv.slice(2), process, LOCAL_COMMANDS);
