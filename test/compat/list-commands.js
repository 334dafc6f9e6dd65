// `node --import THIS waybill.js` prints the program's commands, arguments and flags as JSON, and runs no command.
import { createRequire } from 'node:module';

const { Command } = createRequire(process.argv[1])('commander');

function describe(command, path) {
  const takes = ({ required, optional }) => (required ? ' VALUE' : optional ? ' [VALUE]' : '');
  const choices = (name, { argChoices = [] }) => argChoices.map((choice) => `${name} = ${choice}`);
  return [
    path,
    ...command.registeredArguments.flatMap((argument, index) => {
      const name = `${path}: argument ${index + 1}`;
      const traits = [!argument.required && 'may be left out', argument.variadic && 'may be repeated'].filter(Boolean);
      return [name, ...traits.map((trait) => `${name} ${trait}`), ...choices(name, argument)];
    }),
    ...command.options.flatMap((option) =>
      [option.short, option.long].filter(Boolean).flatMap((flag) => {
        const name = `${path} ${flag}${takes(option)}`;
        return [name, ...(option.mandatory ? [] : [`${name} may be left out`]), ...choices(name, option)];
      }),
    ),
    ...command.commands.flatMap((child) =>
      [child.name(), ...child.aliases()].flatMap((name) => describe(child, `${path} ${name}`)),
    ),
  ];
}

Command.prototype.parseAsync = async function () {
  console.log(JSON.stringify(describe(this, 'waybill')));
};
