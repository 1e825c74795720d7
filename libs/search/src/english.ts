import { stemmer } from 'stemmer';

const listOf = (text: string): string[] => text.trim().split(/\s+/);

/** These say nothing of what a question is about. */
export const FUNCTION_WORDS = new Set(
  listOf(`a about am an and any are as at be been but by can could d did do does for from had has have he her him his how i if
  in is it its ll m me my of on or our re s she should so t that the their them there these they this to us ve was we
  were what when where which who whom why will with would you your`),
);

/** Each group is a word and its forms that no rule gives. Forms that are more often another word, such as "left", are not here. */
const IRREGULAR = new Map(
  listOf(`become/became begin/began/begun blow/blew/blown break/broke/broken bring/brought build/built buy/bought catch/caught
  choose/chose/chosen come/came deal/dealt dig/dug draw/drew/drawn dream/dreamt drink/drank/drunk drive/drove/driven eat/ate/eaten
  fall/fell/fallen feed/fed feel/felt fight/fought find/found fly/flew/flown forget/forgot/forgotten forgive/forgave/forgiven
  freeze/froze/frozen get/got/gotten give/gave/given go/went/gone/goes grow/grew/grown hang/hung hear/heard hide/hid/hidden hold/held
  keep/kept know/knew/known lead/led learn/learnt lend/lent lose/lost make/made mean/meant meet/met pay/paid ride/rode/ridden
  run/ran say/said see/saw/seen seek/sought sell/sold send/sent shake/shook/shaken shoot/shot show/shown sing/sang/sung sit/sat
  sleep/slept speak/spoke/spoken spend/spent stand/stood steal/stole/stolen stick/stuck swim/swam/swum take/took/taken
  teach/taught tear/tore/torn tell/told think/thought throw/threw/thrown understand/understood wake/woke/woken wear/wore/worn
  win/won write/wrote/written child/children foot/feet knife/knives man/men mouse/mice person/people shelf/shelves tooth/teeth
  wife/wives woman/women`).flatMap((group) => {
    const [word = '', ...forms] = group.split('/');
    return forms.map((form) => [form, word] as const);
  }),
);

export const stemOf = (word: string): string =>
  /^[a-z]+$/.test(word) ? stemmer(IRREGULAR.get(word) ?? word) : word;
