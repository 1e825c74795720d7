import workerpool from 'workerpool';
import { inputFault, schemaFault, valueFault } from './schema-tasks';
import { render, templateFault } from './template-tasks';

const TASKS = { schemaFault, inputFault, valueFault, templateFault, render };
export type TextTasks = typeof TASKS;

workerpool.worker(TASKS);
