import { HttpAgent } from '@ag-ui/client';
import { createOpenAI } from '@ai-sdk/openai';
import { HumanMessage } from '@langchain/core/messages';
import { tool as langChainTool } from '@langchain/core/tools';
import { ChatOpenAI } from '@langchain/openai';
import {
  Agent,
  OpenAIProvider,
  Runner,
  setTracingDisabled,
  tool as agentTool,
} from '@openai/agents';
import { generateText, Output, stepCountIs, streamText, tool } from 'ai';
import OpenAI from 'openai';
import { zodResponseFormat, zodTextFormat } from 'openai/helpers/zod';
import { z } from 'zod';
import { until } from '../support/until';

setTracingDisabled(true);

// Each driver does what its client's own quick start does. Only the address and the key are set.

const model = 'gpt-4.1';
const City = z.object({ city: z.string() });
const Count = z.object({ n: z.number() });
const parameters = z.toJSONSchema(City);
const weather = ({ city }) => `Sunny in ${city}`;
const about = { name: 'weather', description: 'Gives the weather' };

function responses({ url, key }) {
  const { responses } = new OpenAI({ baseURL: `${url}/v1`, apiKey: key });
  let previous_response_id;
  return {
    async say(input) {
      const response = await responses.create({ model, input, previous_response_id });
      previous_response_id = response.id;
      return response.output_text;
    },
    async stream(input, show) {
      for await (const event of await responses.create({ model, input, stream: true }))
        if (event.type === 'response.output_text.delta') show(event.delta);
        else if (event.type === 'response.failed') throw new Error(event.response.error.message);
    },
    async loop(content) {
      const input = [{ role: 'user', content }];
      for (;;) {
        const { output, output_text } = await responses.create({
          model,
          input,
          tools: [{ type: 'function', ...about, parameters }],
        });
        const calls = output.filter(({ type }) => type === 'function_call');
        if (calls.length === 0) return output_text;
        input.push(
          ...output,
          ...calls.map(({ call_id, arguments: given }) => ({
            type: 'function_call_output',
            call_id,
            output: weather(JSON.parse(given)),
          })),
        );
      }
    },
    parse: async (input) =>
      (await responses.parse({ model, input, text: { format: zodTextFormat(Count, 'count') } }))
        .output_parsed,
    look: async (text, image_url) =>
      (
        await responses.create({
          model,
          input: [
            {
              role: 'user',
              content: [
                { type: 'input_text', text },
                { type: 'input_image', image_url },
              ],
            },
          ],
        })
      ).output_text,
  };
}

function completions({ url, key }) {
  const { completions } = new OpenAI({ baseURL: `${url}/v1`, apiKey: key }).chat;
  const asked = (content) => ({ model, messages: [{ role: 'user', content }] });
  const messages = [];
  return {
    async say(content) {
      messages.push({ role: 'user', content });
      messages.push((await completions.create({ model, messages })).choices[0].message);
      return messages.at(-1).content;
    },
    stream: (content, show) =>
      completions
        .stream(asked(content))
        .on('content', (delta) => show(delta))
        .finalChatCompletion(),
    loop: (content) =>
      completions
        .runTools({
          ...asked(content),
          stream: true,
          tools: [
            {
              type: 'function',
              function: { ...about, parameters, function: weather, parse: JSON.parse },
            },
          ],
        })
        .finalContent(),
    parse: async (content) =>
      (
        await completions.parse({
          ...asked(content),
          response_format: zodResponseFormat(Count, 'count'),
        })
      ).choices[0].message.parsed,
    look: async (text, image) =>
      (
        await completions.create(
          asked([
            { type: 'text', text },
            { type: 'image_url', image_url: { url: image } },
          ]),
        )
      ).choices[0].message.content,
  };
}

export const agentRunner = ({ url, key }) =>
  new Runner({
    modelProvider: new OpenAIProvider({ baseURL: `${url}/v1`, apiKey: key }),
    tracingDisabled: true,
  });

function agents(api) {
  const runner = agentRunner(api);
  const agent = (more) => new Agent({ name: 'Assistant', instructions: 'Help', ...more });
  let history = [];
  return {
    async say(content) {
      const result = await runner.run(agent(), [...history, { role: 'user', content }]);
      history = result.history;
      return result.finalOutput;
    },
    async stream(input, show) {
      const result = await runner.run(agent(), input, { stream: true });
      for await (const text of result.toTextStream()) show(text);
      await result.completed;
    },
    loop: async (input) =>
      (
        await runner.run(
          agent({ tools: [agentTool({ ...about, parameters: City, execute: weather })] }),
          input,
        )
      ).finalOutput,
    parse: async (input) => (await runner.run(agent({ outputType: Count }), input)).finalOutput,
    look: async (text, image) =>
      (
        await runner.run(agent(), [
          {
            role: 'user',
            content: [
              { type: 'input_text', text },
              { type: 'input_image', image },
            ],
          },
        ])
      ).finalOutput,
  };
}

const aiSdk =
  (choose) =>
  ({ url, key }) => {
    const chosen = { model: choose(createOpenAI({ baseURL: `${url}/v1`, apiKey: key })) };
    const messages = [];
    return {
      async say(content) {
        messages.push({ role: 'user', content });
        const result = await generateText({ ...chosen, messages });
        messages.push(...result.responseMessages);
        return result.text;
      },
      async stream(prompt, show) {
        for await (const part of streamText({ ...chosen, prompt, onError: () => {} }).stream)
          if (part.type === 'text-delta') show(part.text);
          else if (part.type === 'error') throw new Error(JSON.stringify(part.error));
      },
      loop: (prompt) =>
        streamText({
          ...chosen,
          prompt,
          tools: { weather: tool({ inputSchema: City, execute: weather }) },
          stopWhen: stepCountIs(5),
        }).text,
      parse: async (prompt) =>
        (await generateText({ ...chosen, prompt, output: Output.object({ schema: Count }) }))
          .output,
      look: async (text, image) =>
        (
          await generateText({
            ...chosen,
            messages: [
              {
                role: 'user',
                content: [
                  { type: 'text', text },
                  { type: 'file', mediaType: 'image/png', data: image },
                ],
              },
            ],
          })
        ).text,
    };
  };

const langChain =
  (more) =>
  ({ url, key }) => {
    const llm = new ChatOpenAI({
      model,
      apiKey: key,
      configuration: { baseURL: `${url}/v1` },
      ...more,
    });
    const messages = [];
    return {
      async say(content) {
        messages.push(new HumanMessage(content));
        messages.push(await llm.invoke(messages));
        return messages.at(-1).text;
      },
      async stream(input, show) {
        for await (const chunk of await llm.stream(input)) show(chunk.text);
      },
      async loop(content) {
        const own = langChainTool(weather, { ...about, schema: City });
        for (const said = [new HumanMessage(content)]; ;) {
          const answer = await llm.bindTools([own]).invoke(said);
          if (answer.tool_calls.length === 0) return answer.text;
          said.push(
            answer,
            ...(await Promise.all(answer.tool_calls.map((call) => own.invoke(call)))),
          );
        }
      },
      parse: (input) => llm.withStructuredOutput(Count).invoke(input),
      look: async (text, image) =>
        (
          await llm.invoke([
            new HumanMessage({
              content: [
                { type: 'text', text },
                { type: 'image_url', image_url: { url: image } },
              ],
            }),
          ])
        ).text,
    };
  };

export function agUiAgent({ url, key }, { agent = 'default', ...more } = {}) {
  const client = new HttpAgent({
    url: `${url}/v1/ag-ui/${agent}`,
    headers: { authorization: `Bearer ${key}` },
    ...more,
  });
  // The client reports a run's error to its subscribers, and resolves.
  client.go = async (parameters, subscriber) => {
    let failure;
    const result = await client.runAgent(parameters, {
      ...subscriber,
      onRunErrorEvent: ({ event }) => void (failure = event),
    });
    if (failure) throw Object.assign(new Error(failure.message), { code: failure.code });
    return result;
  };
  client.say = (content, ...rest) => {
    client.addMessage({ id: crypto.randomUUID(), role: 'user', content });
    return client.go(...rest);
  };
  return client;
}

function agUi(api) {
  const agent = agUiAgent(api);
  const say = async (...args) => (await agent.say(...args)).newMessages.at(-1).content;
  return {
    say,
    stream: (content, show) =>
      agent.say(content, {}, { onTextMessageContentEvent: ({ event }) => void show(event.delta) }),
    async loop(content) {
      const tools = [{ ...about, parameters }];
      await agent.say(content, { tools });
      for (let calls; (calls = agent.messages.at(-1).toolCalls); await agent.go({ tools }))
        for (const { id, function: call } of calls)
          agent.addMessage({
            id: crypto.randomUUID(),
            role: 'tool',
            toolCallId: id,
            content: weather(JSON.parse(call.arguments)),
          });
      return agent.messages.at(-1).content;
    },
    parse: async (content) =>
      (await agent.say(content, { forwardedProps: { response_schema: z.toJSONSchema(Count) } }))
        .result,
    look: (text, image) =>
      say([
        { type: 'text', text },
        {
          type: 'image',
          source: { type: 'data', mimeType: 'image/png', value: image.split(',')[1] },
        },
      ]),
  };
}

export const DRIVERS = {
  'openai, Responses': responses,
  'openai, Chat Completions': completions,
  '@openai/agents': agents,
  'ai with @ai-sdk/openai': aiSdk((openai) => openai(model)),
  'ai with @ai-sdk/openai and .chat()': aiSdk((openai) => openai.chat(model)),
  '@langchain/openai': langChain(),
  '@langchain/openai over Responses': langChain({ useResponsesApi: true }),
  '@ag-ui/client': agUi,
};

/** A streamed turn whose provider has sent one word, and waits. */
export async function halfway(provider, client) {
  const pending = provider.next();
  const turn = { shown: '' };
  turn.outcome = client
    .stream('Hi', (text) => (turn.shown += text))
    .then(
      () => 'whole',
      (error) => error,
    );
  turn.call = (await pending).text('Half');
  await until(() => turn.shown === 'Half');
  return turn;
}
