import { readConfig } from '../config/read.js';
import { createGateway } from '../gateway.js';

export interface StartOptions {
  config: string;
}

export async function startCommand(options: StartOptions): Promise<void> {
  const { config } = await readConfig(options.config, { needsAddress: true });
  const gateway = await createGateway(config);
  try {
    await gateway.listen();
  } catch (error) {
    await gateway.close();
    throw error;
  }
}
