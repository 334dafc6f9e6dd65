import type { GroupRules } from '../model/definitions.js';
import type { Check } from './check.js';

export const aclsDecide: Check = {
  rule: "a group's ACL decides who uses its clients",
  *find({ brokers, definitions }) {
    for (const client of brokers.flatMap(({ clients }) => [...clients.values()])) {
      for (const { user, admitted, start, end } of client.admissions) {
        const agrees = (rules: GroupRules | undefined): boolean =>
          !!rules && (rules.users.length === 0 || rules.users.includes(user)) === admitted;
        if (definitions.groups[client.group].ever(start, end, agrees)) continue;
        yield { text: `${user} was ${admitted ? 'let in to' : 'kept from'} ${client.title}.`, at: end };
      }
    }
  },
};
