import workerpool from 'workerpool';
import { inputFault, schemaFault } from './schema-tasks';
import { render, templateFault } from './template-tasks';

const TASKS = { schemaFault, inputFault, templateFault, render };
export type TextTasks = typeof TASKS;

workerpool.worker(TASKS);
