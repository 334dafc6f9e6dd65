<?xml version="1.0" encoding="UTF-8"?>
<!-- Generates the Java stubs from ../../proto and compiles them. Maven fetches the two generators. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>waybill</groupId>
  <artifactId>waybill-stubs</artifactId>
  <version>0.2.0</version>
  <description>Generated gRPC stubs for the Waybill message broker</description>

  <properties>
    <maven.compiler.release>17</maven.compiler.release>
    <project.build.sourceEncoding>UTF-8</project.build.sourceEncoding>
    <grpc.version>1.85.1</grpc.version>
    <protobuf.version>4.36.2</protobuf.version>
    <api>${project.basedir}/../../proto</api>
    <copies>${project.build.directory}/proto</copies>
    <sources>${project.build.directory}/generated-sources/protoc</sources>
    <tools>${project.build.directory}/tools</tools>
  </properties>

  <dependencies>
    <dependency>
      <groupId>com.google.protobuf</groupId>
      <artifactId>protobuf-java</artifactId>
      <version>${protobuf.version}</version>
    </dependency>
    <dependency>
      <groupId>io.grpc</groupId>
      <artifactId>grpc-protobuf</artifactId>
      <version>${grpc.version}</version>
    </dependency>
    <dependency>
      <groupId>io.grpc</groupId>
      <artifactId>grpc-stub</artifactId>
      <version>${grpc.version}</version>
    </dependency>
  </dependencies>

  <build>
    <sourceDirectory>${sources}</sourceDirectory>
    <extensions>
      <extension>
        <groupId>kr.motd.maven</groupId>
        <artifactId>os-maven-plugin</artifactId>
        <version>1.7.1</version>
      </extension>
    </extensions>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.8.1</version>
        <executions>
          <execution>
            <phase>initialize</phase>
            <goals><goal>copy</goal></goals>
            <configuration>
              <outputDirectory>${tools}</outputDirectory>
              <stripVersion>true</stripVersion>
              <stripClassifier>true</stripClassifier>
              <artifactItems>
                <artifactItem>
                  <groupId>com.google.protobuf</groupId>
                  <artifactId>protoc</artifactId>
                  <version>${protobuf.version}</version>
                  <classifier>${os.detected.classifier}</classifier>
                  <type>exe</type>
                </artifactItem>
                <artifactItem>
                  <groupId>io.grpc</groupId>
                  <artifactId>protoc-gen-grpc-java</artifactId>
                  <version>${grpc.version}</version>
                  <classifier>${os.detected.classifier}</classifier>
                  <type>exe</type>
                </artifactItem>
              </artifactItems>
            </configuration>
          </execution>
        </executions>
      </plugin>
      <plugin>
        <artifactId>maven-antrun-plugin</artifactId>
        <version>3.2.0</version>
        <executions>
          <execution>
            <phase>generate-sources</phase>
            <goals><goal>run</goal></goals>
            <configuration>
              <!-- Unchanged sources spare the compiler half a minute. -->
              <target xmlns:unless="ant:unless">
                <uptodate property="current" targetfile="${sources}/waybill/v1/Event.java">
                  <srcfiles dir="${api}" includes="waybill/v1/*.proto"/>
                  <srcfiles dir="${project.basedir}" includes="Generate.java pom.xml"/>
                </uptodate>
                <sequential unless:set="current">
                  <delete dir="${sources}"/>
                  <mkdir dir="${sources}"/>
                  <chmod dir="${tools}" includes="*.exe" perm="+x"/>
                  <unzip src="${com.google.protobuf:protobuf-java:jar}" dest="${copies}">
                    <patternset includes="**/*.proto"/>
                  </unzip>
                  <exec executable="${java.home}/bin/java" failonerror="true">
                    <arg file="Generate.java"/>
                    <arg file="${api}"/>
                    <arg file="${copies}"/>
                    <arg file="${tools}"/>
                    <arg file="${sources}"/>
                  </exec>
                </sequential>
              </target>
            </configuration>
          </execution>
        </executions>
      </plugin>
      <plugin>
        <artifactId>maven-compiler-plugin</artifactId>
        <version>3.14.1</version>
      </plugin>
    </plugins>
  </build>
</project>
