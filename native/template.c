// The template is one copy of the caller, made at the call. It has no thread but its first and runs no JavaScript, so it
// stays as the caller was. Each worker is a copy of it, and a child of the caller.
#include "forkoff.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/** A copy that has not answered by then has been stopped by someone. */
enum { ANSWER_MS = 30000 };

struct answer {
  /** Below 0 for a failure. */
  pid_t pid;
  int error;
  char failure[200];
};

union passed_ends {
  char bytes[CMSG_SPACE(sizeof(int[MOST_ENDS]))];
  struct cmsghdr alignment;
};

static int count_of_ends(enum stdio stdio) { return stdio == STDIO_PIPE ? MOST_ENDS : PIPED_IN; }

static void close_all(const int *fds, int count) {
  int error = errno;
  for (int at = 0; at < count; at++) close(fds[at]);
  errno = error;
}

static void dismiss(pid_t pid) {
  int error = errno;
  kill(pid, SIGKILL);
  pid_t ended;
  do ended = waitpid(pid, NULL, 0);
  while (ended < 0 && errno == EINTR);
  errno = error;
}

static bool await_bytes(int fd, void *to, size_t length, int flags) {
  struct pollfd watched = {.fd = fd, .events = POLLIN};
  int ready;
  do ready = poll(&watched, 1, ANSWER_MS);
  while (ready < 0 && errno == EINTR);
  if (ready < 0) return fail("poll");
  if (ready == 0) return refuse("the copy of the caller does not answer");
  return recv(fd, to, length, MSG_DONTWAIT | flags) == (ssize_t)length || refuse("the copy of the caller has ended");
}

static bool await_answer(int control, pid_t *pid) {
  struct answer answer;
  if (!await_bytes(control, &answer, sizeof answer, 0)) {
    // A late answer would be taken for the next one.
    shutdown(control, SHUT_RDWR);
    return false;
  }
  *pid = answer.pid;
  if (answer.pid >= 0) return true;
  refuse(answer.failure);
  errno = answer.error;
  return false;
}

static void send_answer(int control, pid_t pid) {
  struct answer answer = {.pid = pid, .error = errno};
  snprintf(answer.failure, sizeof answer.failure, "%s", last_failure());
  if (send(control, &answer, sizeof answer, MSG_NOSIGNAL) < 0) _exit(0);
}

/** The template ends here, once the caller has closed its end or has ended. */
static bool receive_request(int control, enum stdio *stdio, int *ends) {
  union passed_ends passed;
  struct iovec body = {stdio, sizeof *stdio};
  struct msghdr message = {.msg_iov = &body, .msg_iovlen = 1, .msg_control = &passed, .msg_controllen = sizeof passed};
  ssize_t length;
  do length = recvmsg(control, &message, MSG_CMSG_CLOEXEC);
  while (length < 0 && errno == EINTR);
  if (length != sizeof *stdio) _exit(0);
  const struct cmsghdr *header = CMSG_FIRSTHDR(&message);
  int count = header ? (int)((header->cmsg_len - CMSG_LEN(0)) / sizeof *ends) : 0;
  if (header) memcpy(ends, CMSG_DATA(header), (size_t)count * sizeof *ends);
  if (count == count_of_ends(*stdio)) return true;
  close_all(ends, count);
  errno = EMFILE;
  return fail("recvmsg");
}

/** Node's own handler for these would reset the terminal, which is still the caller's (`SignalExit` in src/node.cc). */
static bool default_signals(void) {
  return (signal(SIGINT, SIG_DFL) != SIG_ERR && signal(SIGTERM, SIG_DFL) != SIG_ERR) || fail("signal");
}

static void become_worker(uv_loop_t *loop, enum stdio stdio, const int *ends) {
  if (renew_descriptors() && set_stdio(stdio, ends + PIPED_IN) && silence_loop(loop) && default_signals() && restart_threads()) return;
  dprintf(STDERR_FILENO, "forkoff: a forked worker cannot start: %s\n", last_failure());
  _exit(BROKEN_COPY);
}

/** Returns only in a worker. */
static void serve(napi_env env, uv_loop_t *loop, int control, struct process *made) {
  bool is_ready = (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 || fail("prctl")) && find_callback_flag(env) && detach_rings() &&
                  renew_descriptors() && set_stdio(STDIO_INHERIT, made->ends);
  send_answer(control, is_ready ? 0 : -1);
  if (!is_ready) _exit(BROKEN_COPY);
  for (;;) {
    enum stdio stdio = STDIO_INHERIT;
    if (!receive_request(control, &stdio, made->ends)) {
      send_answer(control, -1);
      continue;
    }
    made->pid = clone_process(true);
    if (made->pid == 0) {
      close(control);
      become_worker(loop, stdio, made->ends);
      return;
    }
    if (made->pid < 0) fail("clone");
    close_all(made->ends, count_of_ends(stdio));
    send_answer(control, made->pid);
  }
}

/** Gives 0 in the copy, whose threads stay stopped. */
static pid_t copy_caller(int isolates, int limit_ms, int kept) {
  if (!stop_threads(isolates, limit_ms)) return -1;
  pid_t pid = -1;
  if (list_descriptors(kept)) {
    if (offer_memory() && (pid = clone_process(false)) < 0) fail("clone");
    if (pid == 0) return 0;
    restore_memory();
  }
  forget_descriptors();
  release_threads();
  return pid;
}

bool fork_template(napi_env env, uv_loop_t *loop, int isolates, int limit_ms, struct process *made) {
  int control[2];
  sigset_t all;
  sigset_t before;
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, control) != 0) return fail("socketpair");
  // The caller's handlers must not run in a copy, and a signal to the whole group must not end the template.
  // These calls fail only for a wrong first argument.
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, &before);
  pid_t pid = copy_caller(isolates, limit_ms, control[1]);
  // The template's copy of the caller's end is replaced like any other connection.
  if (pid == 0) serve(env, loop, control[1], made);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  if (pid == 0) return true;
  close_all(&control[1], 1);
  // Once it has answered, it holds no port or pipe of the caller's.
  if (pid > 0 && await_answer(control[0], &made->pid)) {
    *made = (struct process){.pid = pid, .ends = {control[0]}};
    return true;
  }
  if (pid > 0) dismiss(pid);
  close_all(&control[0], 1);
  return false;
}

static bool send_request(int control, enum stdio stdio, const int *ends) {
  size_t bytes = (size_t)count_of_ends(stdio) * sizeof *ends;
  union passed_ends passed = {0};
  struct iovec body = {&stdio, sizeof stdio};
  struct msghdr message = {.msg_iov = &body, .msg_iovlen = 1, .msg_control = &passed, .msg_controllen = CMSG_SPACE(bytes)};
  passed.alignment = (struct cmsghdr){.cmsg_len = CMSG_LEN(bytes), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
  memcpy(CMSG_DATA(&passed.alignment), ends, bytes);
  if (sendmsg(control, &message, MSG_NOSIGNAL) >= 0) return true;
  return errno == EPIPE || errno == ECONNRESET ? refuse("the copy of the caller has ended") : fail("sendmsg");
}

bool start_worker(int control, enum stdio stdio, struct process *made) {
  int theirs[MOST_ENDS] = {0};
  int count = 0;
  bool is_well = true;
  while (is_well && count < count_of_ends(stdio)) {
    int pair[2];
    is_well = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) == 0 || fail("socketpair");
    if (!is_well) break;
    made->ends[count] = pair[0];
    theirs[count++] = pair[1];
  }
  is_well = is_well && send_request(control, stdio, theirs);
  close_all(theirs, count);
  if (is_well && await_answer(control, &made->pid)) return true;
  close_all(made->ends, count);
  return false;
}

bool await_worker(int up) {
  char byte;
  return await_bytes(up, &byte, 1, MSG_PEEK);
}
