// Makes the copy of the event loop the worker's own. It uses fields that libuv calls private (include/uv/unix.h).
// They are part of the ABI of libuv 1.x, and `check_loop` tries those that it can.
#include "forkoff.h"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <unistd.h>

/** A link of a circular list (src/queue.h). libuv has declared it in two ways. */
struct link {
  struct link *next;
  struct link *previous;
};

static struct link *link_at(void *field) { return field; }

static void make_empty(void *queue) { *link_at(queue) = (struct link){queue, queue}; }

static bool is_linked(void *queue) {
  const struct link *link = queue;
  return link->next && link->previous && link->next->previous == link && link->previous->next == link;
}

bool check_loop(uv_loop_t *loop) {
  const uv__io_t *waker = &loop->async_io_watcher;
  if (uv_version() >> 16 != UV_VERSION_MAJOR || uv_loop_size() != sizeof *loop || uv_handle_size(UV_TCP) != sizeof(uv_tcp_t))
    return refuse("libuv's structures have other sizes than the add-on was built for");
  bool is_in_place = loop->backend_fd == uv_backend_fd(loop) && loop->wq_async.type == UV_ASYNC && loop->wq_async.loop == loop &&
                     (unsigned)waker->fd < loop->nwatchers && loop->watchers[waker->fd] == waker && is_linked(&loop->process_handles);
  return is_in_place || refuse("libuv's loop is not laid out as the add-on expects");
}

static void unlink_from_list(void *field) {
  struct link *link = link_at(field);
  link->previous->next = link->next;
  link->next->previous = link->previous;
  make_empty(link);
}

/** As `uv__io_close` in src/unix/core.c. The public calls would end the stream's writes, and tell their callbacks. */
static void unwatch(uv_loop_t *loop, uv__io_t *watcher) {
  unlink_from_list(&watcher->watcher_queue);
  unlink_from_list(&watcher->pending_queue);
  watcher->pevents = watcher->events = 0;
  // Otherwise an event that this turn's poll has already collected would reach it.
  if ((unsigned)watcher->fd >= loop->nwatchers || loop->watchers[watcher->fd] != watcher) return;
  loop->watchers[watcher->fd] = NULL;
  loop->nfds--;
}

/** Node aborts if its callback for a stream's request is terminated (`OnStreamAfterReqFinished` in src/stream_base.cc). */
static void silence_stream(uv_stream_t *stream) {
  unwatch(stream->loop, &stream->io_watcher);
  make_empty(&stream->write_queue);
  make_empty(&stream->write_completed_queue);
  stream->connect_req = NULL;
  stream->shutdown_req = NULL;
}

/** The handles that another thread or a port has woken, and that have not run yet. */
struct wakings {
  struct list handles;
  bool is_whole;
};

static void note_waking(struct wakings *wakings, uv_async_t *handle) {
  uv_async_t **added = list_add(&wakings->handles, sizeof handle);
  if (added) *added = handle;
  else wakings->is_whole = false;
  // libuv 1.46 leaves it set, and would then never wake the handle again.
  handle->pending = 0;
}

// Stopping a handle cannot fail.
static void silence(uv_handle_t *handle, void *data) {
  struct wakings *wakings = data;
  if (uv_is_closing(handle)) return;
  switch (handle->type) {
    case UV_IDLE:
    case UV_PREPARE:
    case UV_CHECK:
      // Node runs its immediates from these.
      return;
    case UV_TCP:
    case UV_NAMED_PIPE:
    case UV_TTY:
      silence_stream((uv_stream_t *)handle);
      break;
    case UV_UDP:
      unwatch(handle->loop, &((uv_udp_t *)handle)->io_watcher);
      make_empty(&((uv_udp_t *)handle)->write_queue);
      make_empty(&((uv_udp_t *)handle)->write_completed_queue);
      break;
    case UV_POLL:
      uv_poll_stop((uv_poll_t *)handle);
      break;
    case UV_FS_EVENT:
      uv_fs_event_stop((uv_fs_event_t *)handle);
      break;
    case UV_FS_POLL:
      uv_fs_poll_stop((uv_fs_poll_t *)handle);
      break;
    case UV_TIMER:
      uv_timer_stop((uv_timer_t *)handle);
      break;
    case UV_ASYNC:
      if (((uv_async_t *)handle)->pending) note_waking(wakings, (uv_async_t *)handle);
      break;
    default:
      // A signal's handle is closed with its listeners. Node would miscount one that had been stopped (src/signal_wrap.cc).
      break;
  }
  uv_unref(handle);
}

// Every watcher has been stopped, so a watch is left only if the call is made from its callback. `uv__inotify_read` in
// src/unix/linux.c then goes on with it, which `uv_loop_fork` would free, and reads until it is told to try again.
static bool fork_around_watch(uv_loop_t *loop) {
  void *watch = loop->inotify_watchers;
  loop->inotify_watchers = NULL;
  if (uv_loop_fork(loop) != 0) return refuse("uv_loop_fork failed");
  loop->inotify_watchers = watch;
  return !watch || (loop->inotify_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) >= 0 || fail("eventfd");
}

/** A poll that is on the stack remembers the number of its epoll set, so the new set must get the same one. */
static bool fork_loop(uv_loop_t *loop) {
  struct list plugs = {0};
  bool is_well = true;
  for (int fd = 0; is_well && fd < loop->backend_fd;) {
    int *plug = list_add(&plugs, sizeof *plug);
    if (plug) *plug = fd = fcntl(loop->backend_fd, F_DUPFD_CLOEXEC, 0);
    is_well = plug && (fd >= 0 || fail("fcntl"));
  }
  is_well = is_well && fork_around_watch(loop);
  for (size_t at = 0; at < plugs.count; at++) close(((int *)plugs.items)[at]);
  list_free(&plugs);
  return is_well;
}

bool silence_loop(uv_loop_t *loop) {
  // The thread pool is at rest, so all of its work for the caller is done, and waits here to be told of.
  make_empty(&loop->wq);
  // Those that have exited may be in a list on the stack instead, which must stay whole (`uv__wait_children` in src/unix/process.c).
  for (struct link *programs = link_at(&loop->process_handles); programs->next != programs;) unlink_from_list(programs->next);
  loop->closing_handles = NULL;
  struct wakings wakings = {.is_whole = true};
  uv_walk(loop, silence, &wakings);
  // It is started again with the worker's first program (`uv_spawn` in src/unix/process.c).
  uv_signal_stop(&loop->child_watcher);
  bool is_well = wakings.is_whole && fork_loop(loop);
  // `uv_loop_fork` forgets them. Their messages must be delivered now, to no effect, and not later with the worker's own.
  for (size_t at = 0; is_well && at < wakings.handles.count; at++)
    is_well = uv_async_send(((uv_async_t **)wakings.handles.items)[at]) == 0 || refuse("uv_async_send failed");
  list_free(&wakings.handles);
  return is_well;
}

void forget_requests(uv_loop_t *loop) {
  loop->active_reqs.count = 0;
  // The worker's first watcher opens its own.
  if (loop->inotify_fd >= 0) close(loop->inotify_fd);
  loop->inotify_fd = -1;
}
