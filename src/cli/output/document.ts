import type { JsonObject } from '@bufbuild/protobuf';
import { readJsonValue } from '../../config/json-value.js';
import { Abandoned, Lexer } from '../../config/lexer.js';
import { Source } from '../../config/source.js';
import type { Cli } from '../cli.js';
import { readConfigFile } from '../files/config-file.js';

/** Reads a file that holds one JSON object, such as an infoset. The path `-` is standard input. */
export async function readDocument(cli: Cli, path: string): Promise<JsonObject> {
  const { name, text } = await readConfigFile(path, cli.io.stdin);
  const source = new Source(name, text);
  let document: JsonObject = {};
  try {
    const lexer = new Lexer(source);
    if (!lexer.sees('{')) lexer.unexpected('a JSON object');
    document = readJsonValue(lexer) as JsonObject;
    if (!lexer.ended) lexer.unexpected('the end of the file');
  } catch (error) {
    if (!(error instanceof Abandoned)) throw error;
  }
  source.refuseIfFaulty('INVALID_CONFIG');
  return document;
}
