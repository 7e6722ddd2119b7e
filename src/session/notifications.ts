/** Delivers what triggers' `notify` actions say. */

import type { Scope } from "../control/scope.ts";
import { checkKeys } from "../model/errors.ts";
import type { Ledger, Notification } from "../model/ledger.ts";
import { nameList } from "../model/names.ts";
import { sleep } from "../platform/atomics.ts";
import { scopeOf, type SharedOption } from "./scopes.ts";
import type { Names } from "./session.ts";

const POLL_MS = 25;

/** The options of `notifications`. */
export interface NotificationOptions extends SharedOption {
  /** Only those of these triggers. */
  triggers?: Names;
  /** Ends the iteration. */
  signal?: AbortSignal;
}

/**
 * The notifications from this call on. Waiting for one keeps the program alive. They are kept for a minute and up to
 * 2048; what a slow listener loses is counted in `missed`.
 *
 * ```ts
 * import { notifications } from "../../mod.ts";
 *
 * for await (const { trigger, captures } of notifications({ signal: AbortSignal.timeout(10) })) {
 *   console.log(trigger, captures);
 * }
 * ```
 */
export function notifications(options: NotificationOptions = {}): AsyncIterableIterator<Notification> {
  checkKeys("notifications", options, ["shared", "triggers", "signal"]);
  const scope = scopeOf(options);
  const wanted = options.triggers === undefined ? undefined : nameList("triggers", options.triggers);
  const ended = new AbortController();
  const signal = options.signal ? AbortSignal.any([options.signal, ended.signal]) : ended.signal;
  const iterator = follow(scope, scope.ledger.read(), wanted, signal);
  return {
    [Symbol.asyncIterator](): AsyncIterableIterator<Notification> {
      return this;
    },
    next: () => iterator.next(),
    // A generator's own `return` would wait for the next notification.
    return: () => (ended.abort(), iterator.return()),
  };
}

async function* follow(
  scope: Scope,
  first: Ledger,
  wanted: string[] | undefined,
  signal: AbortSignal,
): AsyncGenerator<Notification, void> {
  let seen = first.notified;
  const numbers = new Map(Object.entries(first.triggers).map(([key, { owed }]) => [Number(key), owed]));
  while (!signal.aborted) {
    const { notifications, notified } = scope.ledger.read();
    // A ledger that was removed counts from the start again.
    if (notified < seen) numbers.clear();
    const fresh = notified === seen ? [] : notifications.filter(({ key, number }) => number > (numbers.get(key) ?? 0));
    seen = notified;
    for (const { key, number, ...notification } of fresh) {
      const missed = Math.max(0, number - (numbers.get(key) ?? 0) - 1);
      numbers.set(key, number);
      if (!signal.aborted && (wanted?.includes(notification.trigger) ?? true)) yield { ...notification, missed };
    }
    if (fresh.length === 0) await sleep(POLL_MS);
  }
}
