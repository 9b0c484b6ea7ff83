/* A module with one data type, for tests: BOX.SET key number, and BOX.GET key.
 * Arguments: "atomic" declares support for Valkey's atomic slot migration, and "v2" is version 2.
 * The few functions of the module API that it needs are looked up by name when it loads. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { READ = 1, WRITE = 2, ATOMIC_SLOT_MIGRATION = 1 << 5 };
typedef int Command(void *ctx, void **argv, int argc);

static void *(*Alloc)(size_t);
static void (*Free)(void *);
static void (*SetModuleAttribs)(void *, const char *, int, int);
static void (*SetModuleOptions)(void *, int);
static int (*CreateCommand)(void *, const char *, Command *, const char *, int, int, int);
static void *(*CreateDataType)(void *, const char *, int, void *);
static void *(*OpenKey)(void *, void *, int);
static void (*CloseKey)(void *);
static void *(*ModuleTypeGetType)(void *);
static void *(*ModuleTypeGetValue)(void *);
static int (*ModuleTypeSetValue)(void *, void *, void *);
static const char *(*StringPtrLen)(void *, size_t *);
static int (*StringToLongLong)(void *, long long *);
static int (*ReplyWithLongLong)(void *, long long);
static int (*ReplyWithNull)(void *);
static int (*WrongArity)(void *);
static int (*ReplicateVerbatim)(void *);
static void (*SaveSigned)(void *, int64_t);
static int64_t (*LoadSigned)(void *);
static void (*EmitAOF)(void *, const char *, const char *, ...);

static void *boxType;

static void *newBox(long long number) {
  long long *box = Alloc(sizeof *box);
  *box = number;
  return box;
}

static void *loadBox(void *io, int encoding) { return newBox(LoadSigned(io)); }
static void saveBox(void *io, void *box) { SaveSigned(io, *(long long *)box); }
static void freeBox(void *box) { Free(box); }
static void rewriteBox(void *io, void *key, void *box) {
  EmitAOF(io, "BOX.SET", "sl", key, *(long long *)box);
}

static int set(void *ctx, void **argv, int argc) {
  long long number;
  if (argc != 3 || StringToLongLong(argv[2], &number)) return WrongArity(ctx);
  void *key = OpenKey(ctx, argv[1], READ | WRITE);
  ModuleTypeSetValue(key, boxType, newBox(number));
  CloseKey(key);
  ReplicateVerbatim(ctx);
  return ReplyWithLongLong(ctx, number);
}

static int get(void *ctx, void **argv, int argc) {
  if (argc != 2) return WrongArity(ctx);
  void *key = OpenKey(ctx, argv[1], READ);
  if (!key || ModuleTypeGetType(key) != boxType) ReplyWithNull(ctx);
  else ReplyWithLongLong(ctx, *(long long *)ModuleTypeGetValue(key));
  if (key) CloseKey(key);
  return 0;
}

static int has(const char *word, void **argv, int argc) {
  while (argc-- > 0)
    if (strcmp(StringPtrLen(argv[argc], NULL), word) == 0) return 1;
  return 0;
}

int RedisModule_OnLoad(void *ctx, void **argv, int argc) {
  int (*lookUp)(const char *, void *) = *(void **)ctx;
#define USE(name) if (lookUp("RedisModule_" #name, &name)) return 1
  USE(Alloc); USE(Free); USE(SetModuleAttribs); USE(SetModuleOptions); USE(CreateCommand);
  USE(CreateDataType); USE(OpenKey); USE(CloseKey); USE(ModuleTypeGetType);
  USE(ModuleTypeGetValue); USE(ModuleTypeSetValue); USE(StringPtrLen); USE(StringToLongLong);
  USE(ReplyWithLongLong); USE(ReplyWithNull); USE(WrongArity); USE(ReplicateVerbatim);
  USE(SaveSigned); USE(LoadSigned); USE(EmitAOF);

  SetModuleAttribs(ctx, "box", has("v2", argv, argc) ? 2 : 1, 1);
  if (has("atomic", argv, argc)) SetModuleOptions(ctx, ATOMIC_SLOT_MIGRATION);
  struct {
    uint64_t version;
    void *load, *save, *rewrite, *memoryUsage, *digest, *free;
  } methods = {1, loadBox, saveBox, rewriteBox, NULL, NULL, freeBox};
  boxType = CreateDataType(ctx, "rct-a-box", 0, &methods);
  return !boxType || CreateCommand(ctx, "box.set", set, "write deny-oom", 1, 1, 1) ||
         CreateCommand(ctx, "box.get", get, "readonly", 1, 1, 1);
}
