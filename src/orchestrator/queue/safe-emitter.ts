import { EventEmitter } from 'eventemitter3';
import { callIgnoringErrors } from '../../base/call-ignoring-errors.js';

type Names<Events extends object> = EventEmitter.EventNames<Events>;
type Listener<Events extends object, Name extends Names<Events>> = EventEmitter.EventListener<
  Events,
  Name
>;

const guards = new WeakMap<object, object>();

/** An emitter whose listeners can throw or reject without harm to it or to each other. */
export class SafeEmitter<Events extends object> extends EventEmitter<Events> {
  override on<Name extends Names<Events>>(
    name: Name,
    listener: Listener<Events, Name>,
    context?: unknown,
  ): this {
    return super.on(name, guarded(listener), context);
  }

  override addListener<Name extends Names<Events>>(
    name: Name,
    listener: Listener<Events, Name>,
    context?: unknown,
  ): this {
    return this.on(name, listener, context);
  }

  override once<Name extends Names<Events>>(
    name: Name,
    listener: Listener<Events, Name>,
    context?: unknown,
  ): this {
    return super.once(name, guarded(listener), context);
  }

  override removeListener<Name extends Names<Events>>(
    name: Name,
    listener?: Listener<Events, Name>,
    context?: unknown,
    once?: boolean,
  ): this {
    return super.removeListener(name, listener && guarded(listener), context, once);
  }

  override off<Name extends Names<Events>>(
    name: Name,
    listener?: Listener<Events, Name>,
    context?: unknown,
    once?: boolean,
  ): this {
    return this.removeListener(name, listener, context, once);
  }
}

/** The same guard for the same listener, so that it can be removed again. */
function guarded<Given extends object>(listener: Given): Given {
  let guard = guards.get(listener);
  if (!guard) {
    guard = function (this: unknown, ...args: unknown[]) {
      callIgnoringErrors(
        () => typeof listener === 'function' && Reflect.apply(listener, this, args),
      );
    };
    guards.set(listener, guard).set(guard, guard);
  }
  return guard as Given;
}
